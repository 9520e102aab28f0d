"""The simulation studies of the four papers, one module a paper."""

from studies import adjusted_wald, efficient_median, higher_order, median_bias

STUDIES = {
    study.name: study
    for paper in (median_bias, efficient_median, adjusted_wald, higher_order)
    for study in paper.STUDIES
}
