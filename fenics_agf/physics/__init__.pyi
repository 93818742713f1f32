# The public names. `lazy.py` reads this list too.

from fenics_agf.physics.boundaries import walls as walls
from fenics_agf.physics.library import material as material
from fenics_agf.physics.materials import wavelength as wavelength
from fenics_agf.physics.oblique import incidence as incidence
from fenics_agf.physics.surfaces import Bond as Bond
from fenics_agf.physics.surfaces import Impedance as Impedance
from fenics_agf.physics.surfaces import Perforate as Perforate
