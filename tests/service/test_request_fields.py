"""No secret of a caller's, and no text, is kept from a request's fields or a database's address."""

import os
from urllib.parse import quote

from hypothesis import given
from hypothesis import strategies as st

from llm_uq.errors import UsageError
from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.traffic.address import without_password

SECRET = "sk-never-to-be-kept"
HOLDERS = st.recursive(
    st.just(SECRET),
    lambda inner: st.lists(inner, min_size=1) | st.dictionaries(st.text(), inner, min_size=1),
    max_leaves=4,
)


@given(
    st.dictionaries(st.text() | st.sampled_from(["api_key", "stop", "extra_headers", "temperature"]), HOLDERS)
)
def test_no_text_is_kept_under_any_name_and_keeping_twice_changes_nothing(fields):
    kept = safe_to_keep(fields)
    assert SECRET not in str(kept) and safe_to_keep(kept) == kept


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")), st.booleans())
def test_a_password_leaves_the_address(start, is_escaped):
    password = start + SECRET
    try:
        found = without_password(
            f"postgresql://uq:{quote(password, safe='') if is_escaped else password}@db:5432/uq"
        )
        assert found == "postgresql://uq@db:5432/uq" and (
            not is_escaped or os.environ["PGPASSWORD"] == password
        )
    except UsageError as error:
        assert SECRET not in str(error) and not is_escaped
    finally:
        os.environ.pop("PGPASSWORD", None)
