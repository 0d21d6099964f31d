import pytest
import trio


class Recorder:
    def __init__(self):
        self.samples = []
        self.troubles = []

    def sample(self, sample):
        self.samples.append(sample)

    def trouble(self, reason):
        self.troubles.append(reason)

    def complained(self, words):
        return any(words in reason for reason in self.troubles)

    async def until(self, condition):
        with trio.fail_after(60):
            while not condition():
                await trio.sleep(0.01)


@pytest.fixture
def heard():
    return Recorder()
