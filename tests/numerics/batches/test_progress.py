from types import SimpleNamespace

from jaxne.numerics.batches import progress


def test_long_work_shows_the_time_left_and_short_work_nothing(monkeypatch, capsys):
    for seconds, expected in (0.1, ""), (12, "Working: 50%, about 0:24 left\n"):
        clock = [0]
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda at=clock: at[0]))
        with progress.showing("Working"):
            for _ in range(2):
                with progress.part(0.5), progress.showing("Within"):
                    for _ in range(2):
                        clock[0] += seconds
                        progress.advance(0.5)
        assert capsys.readouterr().err == expected
