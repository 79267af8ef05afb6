import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser):
    """No page may raise an error, stop itself with a question, or ask anybody but a desk."""
    faults = []

    def check(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:")):
            faults.append(request.url)

    def open_page(url):
        page = browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", check)
        page.goto(url)
        return page

    yield open_page
    for context in browser.contexts:
        context.close()
    assert faults == []
