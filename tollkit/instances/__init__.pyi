from .delay import BPR, CONICAL, POLYNOMIAL, DelayFunction
from .demand import Demand, UserClass
from .dynamic import DynamicInstance
from .errors import InputError, InputWarning, RunError
from .feed import Feed
from .formats.file_format import FileFormat
from .formats.gtfs import read_gtfs
from .formats.link_tables import read_tolls
from .formats.objects import from_frames, from_networkx, to_frames, to_networkx
from .formats.options import ReadOptions
from .formats.project_tables import read_projects
from .formats.route_tables import read_routes
from .formats.tntp import read_flows, read_net, read_nodes, read_tntp, read_trips
from .formats.tntp_writer import write_tntp
from .formats.writing import write_instance
from .instance import Instance
from .library.catalog import download
from .library.generator import city
from .loading import AnyInstance, load, load_network
from .multimodal import MultimodalInstance
from .network import Network
from .projects import Project
from .transit import Access, Behaviour, Chain, Footpath, Line, Site, Stop, Zone
from .turns import with_turns

__all__ = [
    "BPR",
    "CONICAL",
    "POLYNOMIAL",
    "Access",
    "AnyInstance",
    "Behaviour",
    "Chain",
    "DelayFunction",
    "Demand",
    "DynamicInstance",
    "Feed",
    "FileFormat",
    "Footpath",
    "InputError",
    "InputWarning",
    "Instance",
    "Line",
    "MultimodalInstance",
    "Network",
    "Project",
    "ReadOptions",
    "RunError",
    "Site",
    "Stop",
    "UserClass",
    "Zone",
    "city",
    "download",
    "from_frames",
    "from_networkx",
    "load",
    "load_network",
    "read_flows",
    "read_gtfs",
    "read_net",
    "read_nodes",
    "read_projects",
    "read_routes",
    "read_tntp",
    "read_tolls",
    "read_trips",
    "to_frames",
    "to_networkx",
    "with_turns",
    "write_instance",
    "write_tntp",
]
