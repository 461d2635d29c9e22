"""A person at a browser, whose pages are checked as they go, at a tablet's size and a desktop's."""

import re

from playwright.sync_api import expect

from tests.support.people import PASSWORD

TABLET, DESKTOP = {"width": 820, "height": 1180}, {"width": 1440, "height": 900}


def errors_of(*pages):
    """A list that grows with their scripts' errors."""
    errors = []
    for page in pages:
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
    return errors


class Reader:
    def __init__(self, browser, link, size=DESKTOP, **options):
        """Enrols with the link."""
        self.origin, self.complaints = link.partition("/enrol")[0], []
        self.page = page = browser.new_context(
            viewport=size, base_url=self.origin, **options
        ).new_page()
        page.on("console", lambda message: self.complaints.append(message.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("request", self._note_outsider)
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(link)
        page.locator("[type=password]").fill(PASSWORD)
        page.get_by_role("button").click()
        expect(page.locator("#sign-out")).to_be_enabled()

    def _note_outsider(self, request):
        if not request.url.removeprefix("blob:").startswith(self.origin):
            self.complaints.append(f"a request to {request.url}")

    def follow(self, *links):
        for name in links:
            with self.page.expect_navigation():
                self.page.get_by_role("link", name=name).last.click()
            self._check()

    def submit(self, button, fields=None, *, stays=False):
        """Unless it `stays`, the page is loaded anew."""
        control = self.page.get_by_role(
            "button", name=button, exact=True, include_hidden=True
        ).first
        form = control.locator("xpath=ancestor::form")
        form.evaluate("form => form.closest('details')?.setAttribute('open', '')")
        for label, value in (fields or {}).items():
            field = form.get_by_label(re.compile(rf"^\s*{re.escape(label)}")).first
            if field.evaluate("field => field.tagName") == "SELECT":
                field.select_option(label=value)
            else:
                field.fill(value)
        if stays:
            control.click()
            return form.get_by_role("status")
        with self.page.expect_navigation():
            control.click()
        return self._check()

    def sees(self, *texts):
        for text in texts:
            expect(self.page.get_by_role("main")).to_contain_text(text)

    def _check(self):
        expect(self.page.locator("#sign-out")).to_be_enabled()
        own = self.page.viewport_size
        for size in (DESKTOP if own == TABLET else TABLET, own):
            self.page.set_viewport_size(size)
            fits = self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert fits, (self.page.url, size)
        assert self.complaints == []
