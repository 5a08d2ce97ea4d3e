import csv
import gzip
import json
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qgars_agent.traces import file, stream
from qgars_agent.traces.span import Kind, Origin, TraceError
from tests.traces.samples import (
    FORMATS,
    RICH_FORMATS,
    any_tree,
    call,
    flat,
    jaeger,
    otlp,
    otlp_batch,
    otlp_lines,
    quick,
    read,
    shape,
    table,
    wide_table,
    zipkin,
    zipkin_spans,
)

CART = call("café", 0, 20, call("stock", 2, 8), call("price", 3, 10, call("tax", 4, 6)))
TREES = [CART, call("café", 0, 9, call("price", 1, 4))]
TEXT, OTLP = table(*TREES, lineterminator="\n"), otlp(*TREES)
HEADER, *ROWS = TEXT.splitlines(keepends=True)
ID = [f"{n:016x}" for n in range(9)]

SAME = {
    **{form.__name__: form(*TREES) for form in FORMATS},
    **{f"{form.__name__}.gz": gzip.compress(form(*TREES).encode()) for form in FORMATS},
    **{name: TEXT.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    **{f"by {mark!r}": table(*TREES, delimiter=mark) for mark in ";\t|"},
    "quoted": table(*TREES, quoting=csv.QUOTE_ALL),
    "carriage returns": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.strip(),
    "upper-case header": HEADER.upper() + "".join(ROWS),
    "spaced header": TEXT.replace("ID", "_id").replace("Name", " name"),
    "title and gaps": "[Export], Monday\n\n" + TEXT.replace("\n", "\n,,\n"),
    "two files joined": "".join([HEADER, *ROWS[:4], HEADER, *ROWS[4:]]),
    "rows reversed": "".join([HEADER, *ROWS[::-1]]),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in TEXT.split()),
    "every digit spelt": TEXT.replace("1700000010003000000", "1.700000010003000000E+18"),
    "decimal point": TEXT.replace("000\n", "000.0\n"),
    "parent named root": TEXT.replace(",,", ",root,"),
    "gzip members": gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode()),
    "otlp in utf-16": json.dumps(json.loads(OTLP), ensure_ascii=False).encode("utf-16"),
    "otlp list": f"[{otlp_lines(*TREES).strip().replace(chr(10), ',')}]",
    "otlp snake case": OTLP.replace("Id", "_id").replace("Spans", "_spans"),
    "otlp beside metrics": '{"resourceMetrics": [{}]}\n' + OTLP,
    "tempo": OTLP.replace("resourceSpans", "batches").replace("scope", "instrumentationLibrary"),
    "jaeger api v3": f'{{"result": {OTLP}}}',
    "jaeger bare traces": json.dumps(json.loads(jaeger(*TREES))["data"], sort_keys=True, indent=1),
    "zipkin list of traces": json.dumps([zipkin_spans(*TREES)[:4], zipkin_spans(*TREES)[4:]]),
}
SAME["otlp resource last"] = json.dumps(
    {"resourceSpans": [dict(reversed(e.items())) for e in json.loads(OTLP)["resourceSpans"]]}
)


def test_a_trace_is_read_as_written():
    start = 1_700_000_020_000_000_000
    assert shape(TEXT)[1] == [
        (ID[1], None, "café", "op", start, start + 9_000_000),
        (ID[2], ID[1], "price", "op", start + 1_000_000, start + 4_000_000),
    ]


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_same_traces(form):
    assert shape(SAME[form]) == shape(TEXT)
    assert read(SAME[form]).notes == []


@quick
@given(st.lists(any_tree, min_size=1, max_size=3), st.sampled_from(FORMATS), st.integers(200, 400))
def test_where_the_pieces_of_a_file_end_does_not_matter(trees, form, piece):
    expected = shape(table(*trees))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "PIECE_BYTES", piece)
        assert shape(form(*trees)) == expected


@pytest.mark.parametrize("form", RICH_FORMATS)
def test_kinds_peers_and_kubernetes_names_are_read(form):
    resource = {"k8s.namespace.name": "shop", "k8s.pod.name": "web-6f6cfc45b-d9pnv"}
    tree = call("cart", 0, 9, call("cart", 1, 2, kind="client", peer="redis"), resource=resource)
    root, client = read(form(tree)).traces[0].spans
    assert root.origin == Origin("cart", "web-6f6cfc45b-d9pnv", "shop", "web")
    assert (client.kind, client.peer) == (Kind.CLIENT, Origin("redis"))


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        *((cell, Kind.CLIENT) for cell in ["Client", "SPAN_KIND_CLIENT", "SpanKind.CLIENT", "3"]),
        ("5.0", Kind.CONSUMER),
        ("Ｓerver.", Kind.SERVER),
        ("INTERNAL", Kind.OTHER),
    ],
)
def test_a_kind_in_a_table_is_read_however_it_is_spelt(cell, kind):
    assert read(wide_table(call("a", 0, 1, kind=cell))).traces[0].roots[0].kind is kind


LAYOUTS = {
    "indented": lambda text: json.dumps(json.loads(text), indent=2),
    "windows": lambda text: json.dumps(json.loads(text), indent=2).replace("\n", "\r\n"),
    "a span a line": lambda text: text.replace('{"traceI', '\n{"traceI'),
}


@pytest.mark.parametrize("piece", [200, 1 << 20])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", [jaeger, otlp, zipkin])
def test_an_error_names_the_line_where_its_span_starts(form, layout, piece, monkeypatch):
    monkeypatch.setattr(stream, "PIECE_BYTES", piece)
    content = LAYOUTS[layout](form(*TREES))
    assert shape(content) == shape(TEXT)
    content = LAYOUTS[layout](form(CART, call("café", 0, 9, call("price", 1, 4, name="bad"))))
    content = content.replace("1700000020001000", "-1")
    line = content.count("\n", 0, content.rindex("{", 0, content.index('"bad"'))) + 1
    assert line > 5
    with pytest.raises(TraceError, match=f"^line {line}: span '{ID[2]}': the "):
        read(content)


def test_a_fault_that_is_found_later_names_its_spans_line():
    content = LAYOUTS["a span a line"](zipkin(CART))
    with pytest.raises(TraceError, match=r"^line 5: a cycle"):
        read(content.replace(f'"parentId": "{ID[3]}"', f'"parentId": "{ID[4]}"'))
    content = jaeger(CART).replace('{"traceID": "0', '\n{"traceID": "0')
    with pytest.raises(TraceError, match=r"^line 5: span .* 'lost' is not listed"):
        read(content.replace(f'"processID": "p{ID[3]}"', '"processID": "lost"'))


@pytest.mark.parametrize("other", ["Café", "cafe\u0301", "café."])
def test_services_that_look_alike_get_a_note(other):
    (note,) = read(table(CART, call(other, 0, 1))).notes
    assert ascii(other) in note
    assert note.endswith("look alike, but count as two services")


def test_an_old_code_page_is_read_with_a_note():
    export = read(TEXT.encode("cp1252"))
    assert len(export.traces) == 2
    assert "not UTF-8" in export.notes[0]


def test_a_zipkin_endpoint_without_a_name_goes_by_its_address():
    content = zipkin(call("192.0.2.1", 0, 1)).replace("serviceName", "ipv4")
    assert read(content).traces[0].roots[0].origin.service == "192.0.2.1"


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_anywhere_gives_the_whole_traces_before_it(form):
    content = form(*[CART] * 3).encode()
    whole = shape(content)
    third = content.index(f"{3:032x}".encode())
    for at in range(third + 34, len(content) - 1, 13):
        if form is table and b"\n" in content[at - 1 : at + 2]:
            continue  # Nothing shows that rows are missing after a whole row.
        assert shape(content[:at]) in (whole[:2], whole), at
        assert read(content[:at]).notes


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_gzip_gives_the_whole_traces_before_it(form):
    content = form(*[CART] * 40).encode()
    packed = gzip.compress(content)
    cut = packed[: len(packed) * 3 // 4]
    begun = zlib.decompressobj(31).decompress(cut).count(b"stock")
    traces = shape(cut)
    assert traces == shape(content)[: len(traces)]
    assert begun - 1 <= len(traces) <= begun + 1 < 40
    assert "cut short" in read(cut).notes[0]


def test_a_cut_batch_loses_every_trace_that_it_had_begun():
    rows = flat([CART] * 5)
    by_service = otlp_batch(sorted(rows[8:], key=lambda row: row["service"]))
    cut = by_service[: by_service.index("stock")]
    assert shape(otlp_batch(rows[:8]) + "\n" + cut) == shape(otlp(CART, CART))
    assert "any may lack spans" in read(cut).notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace(f"{ID[1]},,", f"{ID[1]},{ID[3]},"), "line 2: a cycle"),
        (TEXT.replace(f"{ID[4]},{ID[3]}", f"{ID[4]},{ID[4]}"), "line 5: a cycle"),
        (TEXT.replace(f",{ID[4]},", f",{ID[2]},"), "line 5: span '0+2' is already at line 3"),
        (TEXT.replace("ParentID", "Mother"), "row 1: the header has no column ParentID"),
        (TEXT.replace("Nano\n", "Nano,span_id\n"), "row 1: .* SpanID twice"),
        (TEXT.replace(",1700000010006000000", ""), "row 5: the column EndTimeUnixNano is missing"),
        (TEXT.replace("stock", "a,b"), "row 3: more cells"),
        (TEXT.replace("1700000010003000000", "1.7E+18"), "row 4: the start time '1.7E.18'"),
        ("title\n\n" + TEXT.replace("1700000010006000000", "5"), "row 7: the span ends before"),
        (TEXT.replace("price", ""), "row 4: the service is empty"),
        (HEADER, "no spans"),
        ("", "no spans"),
        ("{}", "no spans"),
        ('{"data": null, "errors": [{"code": 404}]}', "no spans"),
        ("hello\n", "not OTLP, Jaeger or Zipkin v2 JSON, nor CSV"),
        ("// export\n" + OTLP, "line 1: not valid JSON"),
        (OTLP + '\n\n{"resourceSpans": [}\n' + OTLP, "line 3: not valid JSON"),
        (OTLP.replace("service.name", "x"), "neither k8s.pod.name nor"),
        ('{"resourceSpans": 3}', "resourceSpans is not a list"),
        ('{\n"resourceSpans": [', "no whole trace: the export is cut short"),
        (
            jaeger(CART).replace('"processID": "p', '"processID": "q'),
            "process 'q0+1' is not listed",
        ),
        (zipkin(CART).replace("6000", "-1"), "the duration '-1' is not a whole number of micro"),
        (zipkin(CART).replace('"tags"', '"binaryAnnotations"'), "Zipkin's v1"),
        (zipkin(call("x" * 2000, 0, 1)), "longer than 1024"),
        ("[" * 100_000, "nesting is too large"),
        (b"PK\x03\x04", "archive"),
        (b"\n\xa5\x02\n\x1c\0\0", "not as protobuf"),
        # A fixed mtime, because parallel workers must derive the same test id from these bytes.
        (gzip.compress(TEXT.encode(), mtime=0)[:-8] + b"\0" * 8, "gzip data is damaged"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_a_fault_is_named(content, message):
    with pytest.raises(TraceError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("head", "filler", "message"),
    [
        (b"[{", b" ", "grows more than 200 times"),
        (b'[{"name": "', b"a", "over 16 MiB"),
        (b"[{}", b",{}", "not OTLP"),
        (HEADER.encode(), b"\n", "blank rows"),
        (HEADER.encode(), b"a", "a row is over"),
    ],
)
def test_a_gzip_bomb_is_refused(head, filler, message):
    with pytest.raises(TraceError, match=message):
        read(gzip.compress(head) + gzip.compress(filler * 2**20) * 4096)


def test_the_limits_on_spans_and_bytes(monkeypatch, tmp_path):
    monkeypatch.setattr(file, "MAX_SPANS", 4)
    assert read(zipkin(CART)).traces
    with pytest.raises(TraceError, match="more than 4 spans"):
        read(TEXT)
    with (tmp_path / "sparse").open("w+b") as sparse:
        sparse.truncate(stream.MAX_BYTES + 1)
        with pytest.raises(TraceError, match="more than 2 GiB"):
            file.read_export(sparse)


@quick
@given(st.sampled_from(FORMATS), st.data())
def test_a_damaged_file_is_read_or_refused(form, data):
    content = form(*TREES).encode()
    at = data.draw(st.integers(0, len(content)))
    damaged = content[:at] + data.draw(st.binary(max_size=3)) + content[at + 3 :]
    with suppress(TraceError):
        assert all(s.start <= s.end for trace in read(damaged).traces for s in trace.spans)
