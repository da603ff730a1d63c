import pytest

PRODUCTS = [
    "grid",
    "grid?format=csv",
    "grid?frequency=L1",
    "coefficients/ashf",
    "biases",
    "broadcast/navic",
    "broadcast/navic?format=bytes",
]


@pytest.mark.parametrize("path", PRODUCTS)
def test_an_answer_that_is_held_is_not_sent_again(fitted, path):
    first = fitted.client.get(f"/v1/{path}")
    etag = first.headers["etag"]
    assert etag.startswith('"')
    for held in etag, f"W/{etag}", f'"other", {etag}', "*":
        again = fitted.client.get(f"/v1/{path}", headers={"If-None-Match": held})
        assert (again.status_code, again.content) == (304, b"")
        for name in "etag", "vary", "cache-control":
            assert again.headers.get(name) == first.headers.get(name)
    for held in '"other"', etag[1:-1], "":
        again = fitted.client.get(f"/v1/{path}", headers={"If-None-Match": held})
        assert again.content == first.content


def test_different_bodies_have_different_tags(fitted):
    tags = {fitted.client.get(f"/v1/{path}").headers["etag"] for path in PRODUCTS}
    assert len(tags) == len(PRODUCTS)


def test_a_tag_does_not_keep_an_expired_fit_alive(fitted):
    held = {"If-None-Match": fitted.client.get("/v1/grid").headers["etag"]}
    assert fitted.client.get("/v1/grid?at=2024-03-22T06:00:00Z", headers=held).status_code == 404
