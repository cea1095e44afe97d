from .analysis.choice.probability import choice_probability as choice_probability
from .analysis.information.correlations import noise_correlations as noise_correlations
from .analysis.information.fisher import fisher_information as fisher_information
from .analysis.tuning.curves import psth as psth
from .analysis.tuning.curves import tuning_curves as tuning_curves
from .conversion.writer import write_session as write_session
from .core.errors import FileError as FileError
from .core.errors import InputError as InputError
from .core.errors import MissingExtraError as MissingExtraError
from .core.errors import NwbfiError as NwbfiError
from .core.errors import NwbfiWarning as NwbfiWarning
from .core.responses import Responses as Responses
from .core.result import Provenance as Provenance
from .core.result import Quantity as Quantity
from .core.result import Result as Result
from .core.session import Session as Session
from .figures.dispatch import plot as plot
from .nwb.appending import append as append
from .nwb.appending import remove_results as remove_results
from .simulation.recording import SimulatedRecording as SimulatedRecording
from .simulation.recording import simulate_recording as simulate_recording
from .sources import list_results as list_results
from .sources import load_results as load_results
from .sources import read as read
from .sources import save as save

__version__: str
