"""Debian's Chromium, headless, able to reach this machine only."""

import os

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from support.programs import PATIENCE_SECONDS, wait_until

# Leads to 127.0.0.1, but unlike that address does not count as a secure origin.
PLAIN_HOST = "files.test"


class Chromium:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = "/usr/bin/chromium"
        for flag in ["headless=new", "disable-gpu", "disable-dev-shm-usage", "no-proxy-server",
                     "disable-background-networking", "disable-component-update",
                     f"host-resolver-rules=MAP {PLAIN_HOST} 127.0.0.1, MAP * ~NOTFOUND, "
                     "EXCLUDE 127.0.0.1",
                     "no-sandbox"]:  # Root and most containers cannot have one.
            options.add_argument("--" + flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        options.ignore_local_proxy_environment_variables()
        no_bus = {f"DBUS_{bus}_BUS_ADDRESS": "disabled:" for bus in ("SESSION", "SYSTEM")}
        service = Service("/usr/bin/chromedriver", env=os.environ | no_bus)
        self.driver = webdriver.Chrome(service=service, options=options)
        self.driver.set_script_timeout(PATIENCE_SECONDS)

    def command(self, name, **parameters):
        """Of the DevTools protocol."""
        return self.driver.execute_cdp_cmd(name, parameters)

    def emulate(self, width=1100, height=800, theme="light", scripts=True, scale=1):
        self.command("Emulation.setDeviceMetricsOverride", width=width, height=height,
                     deviceScaleFactor=scale, mobile=False)
        self.command("Emulation.setEmulatedMedia",
                     features=[{"name": "prefers-color-scheme", "value": theme}])
        self.command("Emulation.setScriptExecutionDisabled", value=not scripts)

    def open(self, url):
        self.driver.get(url)

    def run(self, script, *arguments):
        """Gives what the script returns, after waiting for it if it is a promise."""
        return self.driver.execute_script(script, *arguments)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        """Of the matching elements that can be seen."""
        return self.run("return [...document.querySelectorAll(arguments[0])]"
                        ".filter(e => e.checkVisibility()).map(e => e.textContent)", selector)

    def wait_for(self, selector, text):
        """Gives the whole text of the first element that shows this one."""
        return wait_until(lambda: [each for each in self.texts(selector) if text in each],
                          f"{selector} to show {text!r}")[0]

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def script_errors(self):
        """Since the last call: exceptions, and whatever a page's own policy blocked."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]
