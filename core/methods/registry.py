"""Every method, by its `type`."""

from typing import Annotated

from pydantic import Field

from core.methods.auto import Auto
from core.methods.dictionary import DictionaryMethod
from core.methods.fbp import FBP
from core.methods.tikhonov import Tikhonov
from core.methods.tv import TotalVariation

Method = Annotated[Auto | FBP | Tikhonov | TotalVariation | DictionaryMethod, Field(discriminator="type")]
