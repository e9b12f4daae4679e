"""The address of a run's invitation, as one word that can be pasted."""

import base64

from lambda_admm.core.errors import InputError, ProtocolError
from lambda_admm.core.wire import codec
from lambda_admm.core.wire.link import Address


def to_token(invitation: Address) -> str:
    return base64.urlsafe_b64encode(codec.encode(invitation)).decode()


def from_token(token: str) -> Address:
    try:
        return codec.decode(base64.urlsafe_b64decode(token.strip()), Address)
    except codec.VersionMismatch:
        raise InputError("This token comes from another release of lambda-admm. Install that one.") from None
    except (ValueError, ProtocolError):
        raise InputError("This is not a whole token. Use the file that `--invite FILE` wrote.") from None
