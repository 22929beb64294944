"""Recognise a reply that declines to answer, and the clauses of a sentence that only do that."""

import re

from llm_uq.text.openings import is_chatter

_SOURCE = (
    r"(?:context|passages?|documents?|documentation|texts?|articles?|sources?|excerpts?|snippets?|information|"
    r"data|materials?|search results|knowledge base)"
)
_GIVEN = r"(?:provided|given|retrieved|available|supplied|above)"
_THE_SOURCE = (
    rf"(?:(?:the|these|this|your|those) )?(?:{_GIVEN} )?{_SOURCE}(?: \d+(?:(?:,| and) \d+)*|"
    rf" (?:you )?{_GIVEN}| (?:that )?(?:i have|you (?:gave|sent|shared)(?: me)?))?"
)
_ADVERB = r"(?:\w+ly )?"
_SAY = (
    r"(?:say|mention|contain|provide|specif(?:y|ie)|state|include|address|indicate|give|offer|discuss|explain|"
    r"cover|describe|list|have|answer|tell|clarif(?:y|ie)|name|refer)(?:s|es)?"
)
_NOTHING = (
    r"(?:no|not enough|insufficient|not any) (?:\w+ )?(?:information|mention|details?|indication|reference)"
)
# Each is about the speaker or their sources, and not about the world.
_OF_THE_SPEAKER = (
    rf"i(?:['’]m| am| was) (?:not (?:sure|certain|able|aware)|unable|unsure)|i have no (?:idea|comment|way)|"
    rf"i {_ADVERB}(?:do not|don['’]?t|cannot|can['’]?t|can not|could ?n[o'’]t|did ?n[o'’]t|won['’]t|"
    r"will not) "
    rf"{_ADVERB}(?:know|have|answer|provide|say|tell|help|assist|comply|determine|find|recall|remember|confirm|"
    rf"verify|give)|(?:there(?: is| are|['’]s)|i (?:have|found)) {_NOTHING}|"
    rf"(?:none|neither) of {_THE_SOURCE} {_ADVERB}{_SAY}|"
    rf"{_THE_SOURCE} (?:(?:does|do|did) ?(?:not|n['’]t)|never|fails? to) {_ADVERB}{_SAY}|"
    rf"{_THE_SOURCE} (?:(?:is|are) silent|says? nothing|(?:{_SAY}|makes?|has) {_NOTHING})|"
    r"(?:unable|(?:not enough|insufficient) (?:context|data)) to (?:answer|determine)|"
    r"ich weiß (?:es )?nicht|je ne sais pas|no lo sé|não sei|non lo so|я не знаю"
)
_WITHOUT_SPACES = r"我不知道|无法回答|(?:未|没有)(?:提及|提到)|わかりません|分かりません|모르겠"
_BARE = (
    r"^\W*(?:unknown|n/a|no idea|not sure|don['’]t know|unanswerable|not (?:mentioned|specified|stated)|"
    rf"not (?:\w+ )?in {_THE_SOURCE})\W*$"
)
_DECLINES = re.compile(
    rf"\b(?:{_OF_THE_SPEAKER}|as an ai|i(?:['’]m| am) sorry|(?:not enough|insufficient|no) information|"
    r"(?:is|are) (?:unclear|not (?:clear|specified|provided|mentioned|given))|"
    # "The author is unknown" may be a fact about the world.
    r"(?:it|this|that|answer|information) is (?:unknown|not known)|(?:unknown|not known) to me|"
    rf"cannot be (?:determined|answered))\b|{_WITHOUT_SPACES}|{_BARE}",
    re.IGNORECASE,
)
# Capitals show a title, and so do quotation marks within a sentence. "I Don't Know" alone is still a refusal.
_TITLE = re.compile(
    r"\b(?!I Do(?:n['’]?t| Not) Know\W*$)I(?:['’]m)?(?: [A-Z][a-z'’]+){2,}|(?<=\w )[\"“]I[^\"“”]{5,60}[\"”]"
)
_SUBJECT = r"(?:that )?(?:(?!\b(?:that|which|who|with)\b)[^,]){0,120}"
_CLAUSE_DECLINES = re.compile(
    rf"(?:{_OF_THE_SPEAKER}|{_NOTHING}|it(?: is|['’]s) (?:(?:unclear|not clear)(?: (?:from|in|based)|\W*$)|"
    r"(?:not |im)possible to (?:say|tell|answer|determine|provide)))(?!\w)|"
    rf"{_SUBJECT}\b(?:(?:is|are|was|were)(?: not|n['’]t) {_ADVERB}(?:(?:mentioned|specified|stated)\W*$|"
    rf"\w+ (?:anywhere )?(?:in|by|from) {_THE_SOURCE}\W*$)|"
    rf"cannot be (?:determined|answered)(?:\W*$| from| based))|.{{0,40}}(?:{_WITHOUT_SPACES})|{_BARE}",
    re.IGNORECASE,
)
# Every such clause has one of these, and most sentences none.
_MAY_DECLINE = re.compile(
    r"\b(?:no|un|ne|n[ãi/]|can|imp|insuf|fail|silent|не)|n['’]?t\b|[^\0-\u2fff]", re.IGNORECASE
)
_LEAD = re.compile(
    r"(?:(?:unfortunately|however|therefore|sadly|sorry|please note that|note(?: that)?|and|also|but|"
    r"(?:al)?though|while|(?:i(?:['’]m| am) (?:very |so )?(?:sorry|afraid)|i apologi[sz]e|"
    r"my apologies)(?! to)|"
    r"(?:as an ai|despite)(?: \w+){0,5}(?=,)|(?:the |final )?answer[\w ]{0,40}(?=:)|"
    rf"(?:based on|according to|from|given) {_THE_SOURCE}|抱歉|对不起)\b[\s,:.!，]*)*",
    re.IGNORECASE,
)
_ADVICE = re.compile(
    r"(?:please|(?:i (?:would )?(?:recommend|suggest)(?: that you)?|you (?:may|might|could|should|can)"
    r"(?: want to| need to)?|it(?: is|['’]s) best to)) (?:check|consult|contact|refer|ask|provid|look|reach)",
    re.IGNORECASE,
)
_CLAUSE_END = re.compile(
    r"(?:,? (?:but|however|although|though|yet|except that|only that|because|whereas)|, (?:so|as|since|"
    r"while))\b,? |"
    r"[;:] | ?[—–] | - |，(?:但是?|不过|因此|所以)|"
    r"(?:,|,? and) (?=(?:it|they|he|she|there|you|we|I)\b|(?:[\w'’]+ ){1,4}(?:is|was|has|were|will|must|"
    r"does)\b)"
)


def declines(sentence: str) -> bool:
    """Say whether it declines to answer. A title such as "I Can't Help Myself" does not."""
    sentence = _TITLE.sub("Title", sentence)
    return _DECLINES.search(sentence) is not None or bool(sentence.strip() and not claiming_part(sentence))


def is_advice(sentence: str) -> bool:
    """Say whether it sends the reader elsewhere, as a refusal often goes on to do."""
    return _ADVICE.match(_without_lead(sentence)) is not None


def claiming_part(sentence: str) -> str:
    """Return the sentence without its clauses that only decline; empty if it has no other."""
    if len(sentence) > 1000 or not _MAY_DECLINE.search(_TITLE.sub("Title", sentence)):
        return sentence
    is_conceded = re.match(r"(?i)(?:al)?though |while ", sentence) is not None
    parts = sentence.split(", ", 1) if is_conceded else [sentence]
    clauses = [_without_lead(each) for part in parts for each in _CLAUSE_END.split(_without_lead(part))]
    others = [clause for clause in clauses if not _CLAUSE_DECLINES.match(clause)]
    if len(others) == len(clauses):
        return sentence
    return "; ".join(each for each in others if each and not (is_advice(each) or is_chatter(each)))


def _without_lead(clause: str) -> str:
    return _LEAD.sub("", clause.strip(), count=1)
