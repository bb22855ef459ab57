"""A program written against a release keeps working: later releases only add to its surface."""

from pathlib import Path

import pytest

from released.behaviour import READERS, behaviour
from released.surface import REQUIRED, declarations

HERE = Path(__file__).parent
# A frozen list is never edited, so facts that it missed are in further files, named COMMIT-*.txt.
RELEASES = sorted({path.stem.partition("-")[0] for path in HERE.glob("*.txt")})


def frozen_facts(release):
    return {fact for path in HERE.glob(f"{release}*.txt") for fact in path.read_text().splitlines()}


@pytest.mark.parametrize("release", RELEASES)
def test_what_a_release_declared_is_only_added_to(release):
    then = {fact for fact in frozen_facts(release) if fact.split()[0] not in READERS}
    now = declarations()
    assert sorted(fact for fact in then - now if not fact.endswith(REQUIRED)) == []
    demands = (fact for fact in now - then if fact.endswith(REQUIRED))
    assert sorted(fact for fact in demands if fact.partition(" argument ")[0] in then) == []


@pytest.mark.timeout(600)
@pytest.mark.parametrize("kind", READERS)
def test_the_commands_behave_as_in_every_release(kind):
    then = {fact for fact in frozen_facts("") if fact.split()[0] == kind}
    assert then and sorted(then - behaviour(kind)) == []
