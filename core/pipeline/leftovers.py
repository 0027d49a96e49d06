"""The warnings that methods still give as plain text, as notices."""

from core.methods import Reconstruction
from core.methods.method import Settlement
from core.notices import UNCLASSIFIED, Notice, messages
from core.tuning.trust import DISTRUST


def notices_of(made: Settlement | Reconstruction) -> list[Notice]:
    texts = [text for text in made.warnings if text not in messages(made.notices)]
    return [
        Notice.warning("dictionary_distrusted", "method.dictionary", text)
        if text.startswith(DISTRUST)
        else UNCLASSIFIED.saying(text)
        for text in texts
    ] + made.notices
