"""The system's Chromium, and a page that records what it should never do."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.outside import program

TIMEOUT_MS = 45_000
DESKTOP = {"viewport": {"width": 1280, "height": 900}}
PHONE = {"viewport": {"width": 375, "height": 740}, "is_mobile": True, "has_touch": True}
_QUIET = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=[*_QUIET, "--disable-gpu"]) as opened,
    ):
        yield opened


@contextmanager
def watched_page(browser, url, device=DESKTOP):
    """Yields a page and its faults: script errors, policy violations and outside requests."""
    faults = []

    def on_message(message):
        # Chromium logs every refusal too, and the tests provoke some.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith((f"{url}/", f"blob:{url}/", "data:")):
            faults.append(f"outside request: {request.url}")

    # A zone far from UTC shows up any time that is read as local.
    with browser.new_context(base_url=url, timezone_id="Asia/Kolkata", **device) as context:
        context.set_default_timeout(TIMEOUT_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", on_message)
        page.on("request", on_request)
        yield page, faults


def settle(page):
    """Wait for the update under way, and require that it worked."""
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    assert page.locator("#problem").text_content() == ""


def open_section(page, name):
    page.locator(f"nav a[href='#{name}']").click()
    expect(page.locator(f"#view-{name}")).to_be_visible()
    settle(page)


def fill_by_keyboard(page, *values):
    """Type into the focused field and those after it, and submit their form."""
    for number, value in enumerate(values, start=1):
        page.keyboard.type(value)
        page.keyboard.press("Tab" if number < len(values) else "Enter")


def trace(page, plot, name):
    """A plot's first trace of this name or type."""
    find = "(plot, name) => plot.data.find((trace) => [trace.name, trace.type].includes(name))"
    return page.locator(f"#{plot}-plot").evaluate(find, name)


@contextmanager
def signed_in(page, token):
    open_section(page, "admin")
    page.get_by_label("Admin token").fill(token)
    page.keyboard.press("Enter")
    expect(page.locator("#operator")).to_be_visible()
    try:
        yield
    finally:
        page.get_by_role("button", name="Sign out").click()
