"""What the baselines that only count feedback have in common."""

from nodes.trust.model import Standings, View


class BelievesEveryone:
    """The `raters` of a fit that does not judge raters."""

    def raters(self, view: View) -> Standings:
        return Standings(notes=["This model does not judge raters: it believes them all alike."])
