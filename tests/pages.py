"""Find things on a report's page."""


def table_under(page, title):
    return page.locator(f"xpath=//summary[(h2|h3)='{title}']/following::table[1]")


def column(table, heading):
    place = table.locator("th").all_inner_texts().index(heading) + 1
    return table.locator(f"tbody td:nth-child({place})").all_inner_texts()


def figure(text):
    return float(text.replace(",", "").removesuffix("%"))
