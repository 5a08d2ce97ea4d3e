"""Throw-away certificates and kubeconfigs for one boot of the guest cluster."""

import json
from pathlib import Path

import trustme


def write_pki(work: Path, forwarded_port: int) -> None:
    """Fill `work/pki` for the guest, and write `work/kubeconfig` for the host."""
    pki = work / "pki"
    pki.mkdir(mode=0o700)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(pki / "ca.pem")
    trustme.CA().private_key_pem.write_to_path(pki / "accounts.pem")
    certificates = {
        "server": authority.issue_cert("127.0.0.1", "10.96.0.1", "kubernetes.default.svc"),
        "admin": authority.issue_cert(
            "admin", common_name="admin", organization_name="system:masters"
        ),
        "node": authority.issue_cert(
            "guest", common_name="system:node:guest", organization_name="system:nodes"
        ),
    }
    for name, certificate in certificates.items():
        certificate.private_key_and_cert_chain_pem.write_to_path(pki / f"{name}.pem")
    _write_kubeconfig(pki / "admin.conf", 443, Path("/mnt/pki/admin.pem"))
    _write_kubeconfig(pki / "node.conf", 443, Path("/mnt/pki/node.pem"))
    _write_kubeconfig(work / "kubeconfig", forwarded_port, pki / "admin.pem")


def _write_kubeconfig(path: Path, port: int, identity: Path) -> None:
    cluster = {
        "server": f"https://127.0.0.1:{port}",
        "certificate-authority": str(identity.with_name("ca.pem")),
    }
    user = {"client-certificate": str(identity), "client-key": str(identity)}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "current-context": "guest",
        "clusters": [{"name": "guest", "cluster": cluster}],
        "users": [{"name": "guest", "user": user}],
        "contexts": [{"name": "guest", "context": {"cluster": "guest", "user": "guest"}}],
    }
    path.touch(mode=0o600)
    path.write_text(json.dumps(config))
