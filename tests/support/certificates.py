"""A throwaway certificate authority, with certificates for a broker on 127.0.0.1 and for a client."""

import shutil
import subprocess

import pytest


def make_certificates(folder):
    """Writes ca, broker, client and stranger (another authority), each as .crt and .key."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, options in {
        "ca": [],
        "stranger": [],
        "broker": [*signed, "-addext", "subjectAltName=IP:127.0.0.1"],
        "client": signed,
    }.items():
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        request = ["openssl", "req", "-x509", "-days", "2", "-subj", f"/CN={name}", "-out", f"{name}.crt"]
        subprocess.run([*request, *key, *options], cwd=folder, check=True, capture_output=True)
    return folder
