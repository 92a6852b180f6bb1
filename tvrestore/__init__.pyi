from . import backends as backends
from . import io as io
from . import mri as mri
from . import psf as psf
from . import toolkit as toolkit
from .api.deblur import deblur as deblur
from .api.deblur import denoise as denoise
from .api.degrade import degrade as degrade
from .api.estimate_noise import estimate_noise as estimate_noise
from .api.metrics import isnr as isnr
from .api.mri.reconstruct import reconstruct_mri as reconstruct_mri
from .api.restore import restore as restore
from .backends import BackendError as BackendError
from .experiments.comparison import Comparison as Comparison
from .experiments.comparison import compare as compare
from .model.noise import NoiseModel as NoiseModel
from .model.plan import Plan as Plan
from .running.result import Result as Result
from .solvers.admm import ADMM as ADMM
from .solvers.ama import AMA as AMA
from .solvers.loop import ConvergenceWarning as ConvergenceWarning
from .solvers.mfbs import MFBS as MFBS
from .solvers.pmm import PMM as PMM
from .solvers.ppg import PPG as PPG
from .solvers.proximal_ama import ProximalAMA as ProximalAMA

__version__: str
