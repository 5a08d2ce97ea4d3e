from qgars_agent.cli import main

main()
