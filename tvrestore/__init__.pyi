from . import backends as backends
from . import comparison as comparison
from . import io as io
from . import metrics as metrics
from . import mri as mri
from . import psf as psf
from . import result as result
from . import toolkit as toolkit
from .api.deblur import deblur as deblur
from .api.deblur import denoise as denoise
from .api.degrade import degrade as degrade
from .api.metrics import isnr as isnr
from .api.mri import reconstruct_mri as reconstruct_mri
from .api.noise import estimate_noise as estimate_noise
from .api.result import Result as Result
from .backends import BackendError as BackendError
from .estimation.noise_model import NoiseModel as NoiseModel
from .experiments.comparison import Comparison as Comparison
from .experiments.comparison import compare as compare
from .solvers.admm import ADMM as ADMM
from .solvers.ama import AMA as AMA
from .solvers.loop import ConvergenceWarning as ConvergenceWarning
from .solvers.mfbs import MFBS as MFBS
from .solvers.pmm import PMM as PMM
from .solvers.ppg import PPG as PPG
from .solvers.proximal_ama import ProximalAMA as ProximalAMA

__version__: str
