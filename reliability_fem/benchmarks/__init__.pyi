from .analytic import chi_square as chi_square
from .analytic import two_discs as two_discs
from .diffusion import diffusion_1d as diffusion_1d
from .flow import flow_cell as flow_cell
from .plate import plate_buckling as plate_buckling
from .suspension import quarter_car as quarter_car
