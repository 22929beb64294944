"""What the field's tools write, each after its own documentation, and tables that can be read in two ways."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import UsageError
from llm_uq.inputs.species.count_tables import read_counts
from tests.support.command import llm_uq

A, B, C = ("ACGT" * 6 + end for end in "ACG")
ONE, TWO = [[3, 2, 1]], [[3, 2, 0], [0, 1, 5]]
TABLES = {
    "dada2": (
        f",x,y,Kingdom,Family,Genus,Species\n{A},3,0,B,F,G,coli\n{B},2,1,B,F,NA,NA\n{C},0,5,B,F,G,NA",
        TWO,
    ),
    "dada2's sequence table": (f",{A},{B},{C}\nx,3,2,0\ny,0,1,5", TWO),
    "MetaPhlAn with reads": (
        "#mpa_v1\n#clade_name\tclade_taxid\trelative_abundance\tcoverage\t"
        "estimated_number_of_reads_from_the_clade\nk__B\t2\t100.0\t0.6\t6\nk__B¦s__a\t2¦3\t50.1\t0.3\t3\n"
        "k__B¦s__b\t2¦4\t33.2\t0.2\t2\nk__B¦s__c\t2¦5\t16.7\t0.1\t1\nk__B¦s__c¦t__1\t2¦5¦\t16.7\t0.1\t1",
        ONE,
    ),
    "numbered features": (",x,y,Phylum,Family,Genus\n1,3,0,P,F,NA\n2,2,1,P,F,NA\n3,0,5,P,F,G", TWO),
    "ids beside lineages": ("id,x,y,Taxon\na,3,0,k__A\nb,2,1,k__A\nc,0,5,k__B", TWO),
    "numbered rows": ("No.,species,x,y\n1,a,3,0\n2,b,2,1\n3,c,0,5", TWO),
    "sites under their own word": ("Pond,p,q,r\nx,3,2,0\ny,0,1,5", TWO),
    "psmelt": (",OTU,Sample,Abundance,Site,Species\n9,a,x,3,P,NA\n4,b,x,2,P,NA\n7,a,y,1,P,NA", [[3, 2], [1]]),
    "QIIME 2's bar plot": (
        "index,k__A;p__B,k__A;__,k__C;p__D,body-site,reads_kept\nx,3,2,0,gut,7\ny,0,1,5,skin,9",
        TWO,
    ),
    "features with lengths": (
        "Feature ID|x|y|length|Taxon|Confidence\na|3|0|250|T|0.9\nb|2|1|251|T|1\nc|0|5|250|T|0.7",
        TWO,
    ),
    "mothur's ASVs": ("label|Group|numASVs|ASV1|ASV2|ASV3\nASV|A|3|3|2|1", ONE),
    "mothur's taxonomy": ("OTU|Size|Taxonomy\nOtu1|3|B(100);\nOtu2|2|B(100);\nOtu3|1|C(99);", ONE),
    "mothur's summary": (
        "taxlevel|rankID|taxon|daughterlevels|total|x|y\n0|0|Root|3|11|5|6\n1|0.1|a|0|3|3|0\n1|0.2|b|0|3|2|1\n1|0.3|c|0|5|0|5",
        TWO,
    ),
    "Kraken": (
        "40|4|4|U|0|unclassified\n60|6|0|G|5|  E\n30|3|1|S|6|   E a\n20|2|2|S1|7|    E a K\n"
        "20|2|2|S|8|   E b\n10|1|1|S|9|   E c",
        ONE,
    ),
    "KrakenUniq": (
        "# KrakenUniq\n%|reads|taxReads|kmers|dup|cov|taxID|rank|taxName\n"
        "100|5|0|9|1.3|NA|1|no rank|root\n60|3|3|9|1.3|0.1|6|species|a\n40|2|2|9|1|0.1|7|species|b",
        [[3, 2]],
    ),
    "Bracken": (
        "name|taxonomy_id|taxonomy_lvl|kraken_assigned_reads|added_reads|new_est_reads|"
        "fraction_total_reads\nE a|6|S|2|1|3|0.6\nE b|7|S|1|1|2|0.4",
        [[3, 2]],
    ),
    "Bracken, combined": (
        "name|taxonomy_id|taxonomy_lvl|x_num|x_frac|y_num|y_frac\na|6|S|3|0.6|0|0\nb|7|S|2|0.4|1|0.2\nc|8|S|0|0|5|0.8",
        TWO,
    ),
    "KrakenTools": (
        "#Number of Samples: 2\n#S1|a.txt\n"
        "#perc|tot_all|tot_lvl|S1_all|S1_lvl|S2_all|S2_lvl|lvl_type|taxid|name\n"
        "100|6|0|5|0|1|0|R|1|root\n50|3|3|3|3|0|0|S|6|a\n50|3|3|2|2|1|1|S|7|b",
        [[3, 2], [0, 1]],
    ),
    "lineages": ("k__B\t6\nk__B¦s__a\t3\nk__B¦s__b\t2\nk__B¦s__c\t1", ONE),
    "vegan": (",Achimill,Agrostol,Airaprae\n1,3,2,0\n2,0,1,5", TWO),
    "iNEXT": (",North.site,South.site\nx,3,0\ny,2,1\nz,0,5", TWO),
    "breakaway": ("index,frequency\n1,2\n3,1", [[1, 1, 3]]),
    "MiXCR": ("cloneId|cloneCount|cloneFraction|aaSeqCDR3\n0|3.0|0.5|CA\n1|2.0|0.3|CA\n2|1.0|0.2|CB", ONE),
    "AIRR": (
        "sequence_id|v_call|junction_length|clone_id|duplicate_count\na|V|27||3\nb|V|30||2\nc|V|30||1",
        ONE,
    ),
    "Cell Ranger": (
        "clonotype_id,frequency,proportion\nclonotype1,3,0.5\nclonotype2,2,0.3\nclonotype3,1,0.2",
        ONE,
    ),
    "its contigs": (
        "barcode,reads,umis,raw_clonotype_id\na,90,9,c1\na,80,8,c1\nb,70,7,c1\nc,60,6,c2\nd,9,1,None",
        [[2, 1]],
    ),
    "VDJtools": ("#count|freq|cdr3nt|cdr3aa|VEnd\n3|0.5|TG|C|11\n2|0.3|TG|C|12\n1|0.2|TA|C|9", ONE),
    "genus and species": ("genus,species,count\nPinus,alba,3\nSalix,alba,2\nSalix,nigra,1", ONE),
    "measurements": (
        "Site,pH,Water depth,Shade,tree_id,Carex,Juncus,Typha\nA,7,30,0.5,8,3,2,\nB,6,45,0.7,9,,1,5",
        TWO,
    ),
    "nested plots": (
        "site,land.use,transect,plot,Acacia,Ficus,Vitex\nHill,wood,1,1,3,2,0\nHill,wood,1,2,0,1,5",
        TWO,
    ),
    "samples named by habitat": ("OTU,Soil,Water\na,3,0\nb,2,1\nc,0,5", TWO),
    "write.table": ('"x 1" "x 2"\n"ASV1" 3 0\n"ASV2" 2 1\n"ASV3" 0 5', TWO),
    "write.table, long": (
        '"site" "species" "n"\n"1" "x" "red oak" 3\n"2" "x" "elm" 2\n"3" "y" "elm" 1',
        [[3, 2], [1]],
    ),
    "spaces": ("Quercus robur  3\nelm 2\nash 1", ONE),
    "uniq -c": ("   3 red oak\n   2 elm\n   1 ash", ONE),
    "labels with numbers": ("sp 1\nsp 1\nsp 1\nsp 2\nsp 2\nsp 3", ONE),
    "a row of titles": ("Plot,Trees,,\nsite,a,b,c\nx,3,2,0\ny,0,1,5", TWO),
    "two full header rows": ("Plot,Trees,Trees,Shrubs\nsite,a,b,c\nx,3,2,0\ny,0,1,5", TWO),
    "merged cells": ("species,Hill,Vale\n,rep 1,rep 1\na,3,0\nb,2,1\nc,0,5", TWO),
    "units": ("site,a,b,c\n,-,-,ind/m2\nx,3,2,0\ny,0,1,5", TWO),
    "a code fence": ("```csv\nsite,a,b,c\nx,3,2,0\ny,0,1,5\n```", TWO),
    "Markdown": (
        "¦ site ¦ a ¦ b ¦ c ¦\n¦---¦--:¦--:¦--:¦\n¦ x ¦ 3 ¦ 2 ¦ 0 ¦\n¦ y ¦ 0 ¦ 1 ¦ 5 ¦".replace(
            "--:", "---:"
        ),
        TWO,
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "c.txt").write_text(text.replace("|", "\t").replace("¦", "|") + "\n")
        return path

    return save


@pytest.mark.parametrize("name", TABLES)
def test_each_is_read_with_no_flag(saved, name):
    text, expected = TABLES[name]
    assert list(read_counts(saved(text)).values()) == expected


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("Var1,Freq\n1,2\n3,1", {"--layout list": [2, 1], "--layout frequencies": [1, 1, 3]}),
        (",p,q\nx,3,2\ny,0,1", {"--layout sites": [3, 2], "--layout species": [3, 0]}),
        (
            "species,reads,count\na,9,3\nb,8,2",
            {"--column count=count": [3, 2], "--column count=reads": [9, 8]},
        ),
        ("site,species,tag\nx,a,7\nx,a,8\nx,b,9", {"--column count=tag": [15, 9], "--column count=": [2, 1]}),
    ],
)
def test_two_plausible_readings_stop_it_and_each_can_be_chosen(saved, text, readings):
    with pytest.raises(UsageError, match="two ways") as refusal:
        read_counts(path := saved(text))
    for flags, first_site in readings.items():
        assert f"({flags})" in str(refusal.value)
        flag, value = flags.split()
        chosen = {"layout": value} if flag == "--layout" else {"columns": dict([value.split("=")])}
        assert next(iter(read_counts(path, **chosen).values())) == first_site


def test_the_reading_is_shown_and_flags_set_each_part(saved):
    path = saved(TABLES["nested plots"][0])
    said = llm_uq("entropy", path, "--method", "shannon").stderr
    assert "sites in 'site', 'plot'" in said and "Left out: 'land.use', 'transect'." in said
    assert read_counts(path, columns={"site": "site"}) == {"Hill": [3, 3, 5]}
    assert read_counts(path, columns={"count": "transect,Ficus"}) == {"Hill 1": [1, 2], "Hill 2": [1, 1]}


def test_the_limit_on_a_count(saved):
    assert "1000000000006" in llm_uq("entropy", "--counts", "1000000000000,5,1", "--json").stdout
    with pytest.raises(UsageError, match="'1000000000001' is above the limit of 1,000,000,000,000"):
        read_counts(saved("a,1000000000001\nb,1"))


CELLS = st.sampled_from(
    ["", "1", "2", "0.5", "NA", "-", "oak", "site", "species", "count", "n", "Genus", "ASV1", "x"]
)


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=5), st.sampled_from(", "))
def test_any_table_is_read_or_refused(tmp_path_factory, rows, separator):
    (path := tmp_path_factory.mktemp("any") / "c.csv").write_text("\n".join(map(separator.join, rows)))
    for layout in (None, "list", "long", "labels", "sites", "species", "frequencies"):
        try:
            assert min(count for counts in read_counts(path, layout).values() for count in counts) >= 0
        except UsageError as error:
            assert "c.csv" in str(error)
