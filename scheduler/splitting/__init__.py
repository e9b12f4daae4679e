"""ADMM on a problem of the user's own, who gives its x-step and its z-step."""

from lambda_admm.scheduler.splitting.forms import Consensus, TwoBlock
from lambda_admm.scheduler.splitting.result import AdmmResult

__all__ = ["AdmmResult", "Consensus", "TwoBlock"]
