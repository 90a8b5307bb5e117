import itertools

from jaxne.numerics.batches import progress


def test_long_work_shows_the_time_left_and_short_work_nothing(monkeypatch, capsys):
    for tick, expected in (0.1, ""), (20, "Working: 50%, about 0:40 left\n"):
        monkeypatch.setattr(progress.time, "monotonic", itertools.count(0, tick).__next__)
        with progress.showing("Working"):
            for _ in range(2):
                with progress.part(0.5), progress.showing("Within"):
                    progress.advance(0.5)
        monkeypatch.undo()
        assert capsys.readouterr().err == expected
