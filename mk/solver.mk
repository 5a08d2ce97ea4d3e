.PHONY: proto proto-check

# Generates the gRPC code under the folder $(1). The generated stubs carry no types.
define generate_proto
$(BIN)/python -m grpc_tools.protoc -Iqgars_agent/solver/v1=proto/qgars/solver/v1 \
	--python_out=$(1) --pyi_out=$(1) --grpc_python_out=$(1) qgars_agent/solver/v1/solver.proto && \
for file in solver_pb2.pyi solver_pb2_grpc.py; do \
	echo '# mypy: ignore-errors' | cat - $(1)/qgars_agent/solver/v1/$$file > $(1)/$$file && \
	mv $(1)/$$file $(1)/qgars_agent/solver/v1/ || exit 1; \
done
endef

proto: $(SETUP) ## Regenerate the gRPC code from proto/
	$(call generate_proto,.)

proto-check: $(SETUP) ## Fail if the gRPC code differs from proto/
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && $(call generate_proto,"$$fresh") && \
	diff -ru -x __init__.py -x __pycache__ qgars_agent/solver/v1 "$$fresh/qgars_agent/solver/v1" || \
	{ echo 'The gRPC code does not match proto/. Run: make proto' >&2; exit 1; }
