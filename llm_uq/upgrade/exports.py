"""What an export of an earlier format lacks."""


def columns_added_after(number: int) -> set[str]:
    """Name our columns that an export of this format did not have. There, they are the input's own."""
    return {"rating", "judge_reply", "reported_model"} if number == 1 else set()
