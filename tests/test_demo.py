"""The demo recovers the picture, says so, and draws it."""

import matplotlib.image

from gsmodel.demo import main


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main([])
    rows = {line[:12].strip(): line[12:].split() for line in capsys.readouterr().out.splitlines()}
    assert float(rows["capped l1"][0]) >= 60
    assert int(rows["capped l1"][1]) == 152
    assert 25 < float(rows["group lasso"][0]) < 40
    assert matplotlib.image.imread(tmp_path / "gsmodel-demo.png").std() > 0.1
