"""What a page in a browser shows."""


def column(page, table, title):
    index = page.locator(f"#{table}-table th").all_text_contents().index(title)
    return page.locator(f"#{table}-table td:nth-child({index + 1})").all_text_contents()


def count(page, table):
    text = page.text_content(f"#{table}-table .count")
    return 0 if text == "No matches" else int(text.split()[-1].replace(",", ""))


def title_of(call):
    return f"{call['sample']} · {call['chrom']}:{call['start']:,}–{call['end']:,}"


def drawn_people(page):
    """Name -> x, y, copy number and whether an error is marked."""
    pairs = page.eval_on_selector_all(
        ".person",
        """nodes => nodes.map(node => [node.firstChild.textContent, [
            node.transform.baseVal[0].matrix.e, node.transform.baseVal[0].matrix.f,
            node.querySelector('.copies').textContent, !!node.querySelector('.error')]])""",
    )
    return dict(pairs)
