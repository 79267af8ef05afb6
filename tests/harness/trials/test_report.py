"""What a trial's report states."""


def test_a_trials_report_is_evidence(ecall, tmp_path):
    (tmp_path / "p.toml").write_text('seed = 4711\npace = "quick"\n[line]\ncodec = "g729" # 1.2.3.4.5.6.7.8.9')
    report = ecall("trial", "run", tmp_path / "p.toml", "--out", tmp_path / "t", "--workers", 1, "--json").json
    page = (tmp_path / "t/report.html").read_text()
    assert all(text in page for text in (report["begun"], report["software"], "Seed 4711", "codec g729", "KPI 007a"))
    assert "clock was" not in page
    assert report["heero"]["KPI 004, MSDs correct, %"] == 100
    assert (
        report["connect_to_voice_s"]["max"] == report["psap_voice_blocked_s"]["max"] > report["voice_blocked_s"]["max"]
    )
