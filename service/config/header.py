"""What a log's header says of the well."""

from typing import Annotated

from pydantic import Field

from service.config.base import Section

Text = Annotated[str, Field(max_length=2000)]

DETAILS = {
    "uwi": "UWI",
    "api": "API",
    "location": "LOC",
    "county": "CNTY",
    "state": "STAT",
    "province": "PROV",
    "country": "CTRY",
    "service_company": "SRVC",
    "licence": "LIC",
}
"""The keys that ``Survey.details`` holds, and their LAS mnemonics."""


class WellHeader(Section):
    """Words only: none of them enters a result."""

    name: Text = ""
    field: Text = ""
    company: Text = ""
    comment: Text = ""
    uwi: Text = ""
    api: Text = ""
    location: Text = ""
    county: Text = ""
    state: Text = ""
    province: Text = ""
    country: Text = ""
    service_company: Text = ""
    licence: Text = ""
