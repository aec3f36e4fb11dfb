"""What to ask, and what an answer changes."""

from .candidates import AnatomyCache, Candidates
from .ends import count_open_ends
from .evidence import GROUNDS, Grounds, Made, Reliability, Said
from .measures import Looks, Opinions
from .outlook import Forecast, Outlook, look_ahead
from .places import can_be_judged
from .ranking import Question, Ranking, Transfer
from .scopes import Plan, about_body, about_chain, about_volume, follow_up, synapse_weights
