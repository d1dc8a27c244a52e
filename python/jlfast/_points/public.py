"""The names that jlfast offers from this package."""

from .certify import Certificate, CertificationError, certify
from .dimension import min_dim
from .distortion import Distortion, distortion
from .gordon import gaussian_width, gordon_dim
from .project import project

__all__ = [
    "Certificate",
    "CertificationError",
    "Distortion",
    "certify",
    "distortion",
    "gaussian_width",
    "gordon_dim",
    "min_dim",
    "project",
]
