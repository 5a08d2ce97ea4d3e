"""What a Node object says about its kubelet."""

import re
from typing import Any

# With this feature gate on, the kubelet publishes each pod's cpu.weight as its CPU request.
_GATE = "InPlacePodLevelResourcesVerticalScaling"
_ON_BY_DEFAULT = (1, 36)
# As in v1.32.3-eks-473151a.
_VERSION = re.compile(r"v?([1-9]\d{0,3})\.(\d{1,4})\.\d", re.ASCII)


def reads_weights(node: Any) -> bool:
    """True unless the Node shows that its kubelet does not read pod weights back.

    In 1.35 the gate is alpha. It cannot be on without NodeDeclaredFeatures, which lists it.
    """
    try:
        status = node["status"]
        version = _VERSION.match(status["nodeInfo"]["kubeletVersion"])
        declared = _GATE in (status.get("declaredFeatures") or ())
    except (LookupError, TypeError):
        return True
    return declared or version is None or (int(version[1]), int(version[2])) >= _ON_BY_DEFAULT
