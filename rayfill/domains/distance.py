"""Where version 0.1.0 kept the base class of a domain's own `distance`."""

from rayfill.geometry.base import Geometry

Distance = Geometry
