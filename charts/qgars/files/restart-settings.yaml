# The settings that an agent reads only as it starts. From `make manifests`.
- pod_list_max_age
- pod_refresh
- proc_root
- ranker
- stuck_after
