"""What can be proved about a point, from the model and the point alone."""

from gsmodel.certificates.certificate import Certificate, negated
from gsmodel.certificates.judge import certify

__all__ = ["Certificate", "certify", "negated"]
