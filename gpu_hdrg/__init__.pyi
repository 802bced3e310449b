from .codes.cantor import cantor_chain as cantor_chain
from .codes.code import Code as Code
from .codes.lattice import PlanarCode as PlanarCode
from .codes.lattice import ToricCode as ToricCode
from .decoders.anyon_graphs import distance_matrices as distance_matrices
from .decoders.anyons.moves import Move as Move
from .decoders.anyons.moves import Moves as Moves
from .decoders.decoder import Decoder as Decoder
from .decoders.for_sinter import sinter_decoders as sinter_decoders
from .decoders.sampling import sample as sample
from .decoders.stream import StreamDecoder as StreamDecoder
from .fit.hashing import hashing_bound as hashing_bound
from .fit.threshold import threshold as threshold
from .formats.decode_file import decode_file as decode_file
from .plots.plot import plot as plot
from .replays.replay import replay as replay
from .results.file import load as load
from .results.file import merge as merge
from .search.figure import figure as figure
from .search.find_threshold import find_threshold as find_threshold
from .search.rare_events import rare_events as rare_events
from .search.useful_size import useful_size as useful_size
from .sweep.run import percolation as percolation
from .sweep.run import run as run

__version__: str
