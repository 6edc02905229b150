"""The last samples of a run, kept for a daemon that has missed them."""

from collections import deque

from mpctrack_client.wire import MAX_PAST, PAST_SAMPLES, Sample


class Journal:
    """Consecutive samples, of which the last is `next_k - 1`."""

    def __init__(self) -> None:
        self.next_k = 0
        self._samples: deque[Sample] = deque(maxlen=PAST_SAMPLES)

    def allow_for(self, delay: int, keep: int) -> None:
        """Keep every move that is still on its way to the plant, or through it."""
        self._samples = deque(self._samples, min(max(PAST_SAMPLES, delay + 1, keep), MAX_PAST))

    def add(self, k: int, sample: Sample) -> None:
        if k != self.next_k:
            self._samples = deque(self.before(k), self._samples.maxlen)
        self._samples.append(sample)
        self.next_k = k + 1

    def before(self, k: int) -> list[Sample]:
        """Up to sample k - 1, with an empty one for each that the caller's `k` left out."""
        samples, ahead = list(self._samples), k - self.next_k
        if ahead < 0:
            return samples[:ahead]
        depth = self._samples.maxlen or 0
        return (samples + [Sample()] * ahead)[-depth:] if samples and ahead < depth else []

    def repeated(self, k: int) -> Sample | None:
        """The last sample, if `k` asks for it again."""
        return self._samples[-1] if k == self.next_k - 1 and self._samples else None

    def forget(self) -> None:
        self._samples.clear()
