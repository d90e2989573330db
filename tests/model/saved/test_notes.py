"""A note keeps its topic and figures through a saved file."""

import json

import numpy as np

import aldag_jax as ax
from aldag_jax.data.notes import Note, Topic
from aldag_jax.views.report.methods import methods_paragraph
from tests.helpers import planted


def test_topics_are_recognised_in_a_file_that_has_only_text(tmp_path):
    rows = planted(400).assign(w=np.linspace(0.5, 3, 400))
    rows.loc[:9, "Dose"] = np.nan
    model = ax.learn(ax.read(rows, sampling_weights="w"))
    model.save(path := tmp_path / "model.json")
    assert ax.load(path)._network.notes == model._network.notes
    document = json.loads(path.read_text())
    del document["note_topics"]
    path.write_text(json.dumps(document))
    notes = ax.load(path)._network.notes
    assert [note.topic for note in notes] == [note.topic for note in model._network.notes]
    figures = {note.topic: note.figures for note in notes}
    assert figures[Topic.DROPPED_ROWS] == (10, 400) and figures[Topic.DESIGN_EFFECT][0] == 390


def test_the_report_goes_by_topic_whatever_the_words(titanic_model, tmp_path):
    notes = Note("Reworded.", Topic.DROPPED_ROWS, (7, 70)), Note("Dropped by the office.")
    ax.Aldag(titanic_model._network.with_notes(*notes)).save(tmp_path / "model.json")
    assert "We dropped 7 of 70 rows (10%)" in methods_paragraph(ax.load(tmp_path / "model.json"))
