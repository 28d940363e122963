"""The priors of the model, with their units and reasons, by the step that uses them.

A cost is minus the natural log of a prior chance. LRR is in log2 units.
"""

# One reading

# Degrees of freedom of Student's t: for LRR and for heterozygous BAF, and for homozygous BAF.
READING_DF, HOMOZYGOTE_DF = 7, 3
# Densities of LRR and of BAF values that belong to no state.
LRR_OUTLIER, BAF_OUTLIER = 1e-4, 4e-3
# Outliers lie side by side in spans of up to this many markers.
OUTLIER_RUN = 5
# Share of heterozygotes that lie in a badly placed cluster, and the scale of their BAF.
STRAY, STRAY_SD = 0.03, 0.12
# Share of probes that do not follow an event, mostly because they also read a paralog.
UNRESPONSIVE = 0.03
# Correlation of the noise of probes at one position.
SAME_POSITION_LINK = 0.9

# A state

# LRR per doubling of the copies before a batch has shown its own, and the SD of its logarithm.
# Illumina arrays range from about 0.3 to 0.65, and a true log2 ratio has 1.
RESPONSE, RESPONSE_LOG_SD = 0.45, 0.35
# SD of the response, as a share of the level: between markers, between variants, and between the
# carriers of one variant.
MARKER_RESPONSE_SD, VARIANT_RESPONSE_SD, CARRIER_RESPONSE_SD = 0.3, 0.2, 0.07
# Beyond this many markers, the SD between variants falls toward half.
VARIANT_MARKERS = 30
# LRR where a probe reads no DNA at all, and its SD between variants.
DARK_LEVEL, DARK_SD = -3.0, 1.0
# It is at least this many times the LRR of one copy.
DARK_EDGE = 1.3
# Variance of LRR noise after a loss, relative to the usual: a weaker signal has more of it.
LOSS_VARIANCE = 1.7
# Most degrees of freedom of the t distribution of a span's level. The noise that its markers
# share does not average out, so the tails never become those of a normal.
LEVEL_DF = 47
# The spread of a span's heterozygotes differs from its state's by this share of their SD, as
# clusters vary in width, and by this share of the imbalance, as dyes differ. The tails are a t's.
IMBALANCE_NOISE, IMBALANCE_BIAS, IMBALANCE_DF = 0.08, 0.08, 47
# Beyond this imbalance the bias grows no more, as the homozygotes hold the bands in place.
MOST_BIASED = 0.2
# Share of events that fit no state, and the typical size of their LRR.
SOMETHING_ELSE, SOMETHING_ELSE_LEVEL = 1e-3, 0.35
# A state that lies s gains or losses from normal is s to this power times as common as one step.
STEP_POWER = -3.0
# SD of the logarithm of the slope between the batches of one platform.
BATCH_LOG_SD = 0.25

# Markers

# Degrees of freedom of the t prior on a marker's clusters: a few lie far off in everyone.
CLUSTER_DF = 4.0
# Readings' worth of belief that a marker's BAF clusters are as wide as the array's others.
BAF_WIDTH_READINGS = 4.0
# Arrays that it takes to tell a marker's noise from the CNVs that they carry, and to measure what
# neighboring markers share of it.
SCALE_ARRAYS, NOISE_ARRAYS = 8, 20

# Long stretches

# Least SD in LRR of an array's waves, and that of a whole chromosome's level.
LEAST_WAVE_SD = 0.02
# Anything larger than this is events.
MOST_WAVE_SD = 0.12
# Cost of a change point.
CHANGE_COST = 10.0
# Cost of a stretch that is not normal, and of one that covers a whole sex chromosome.
EVENT_COST, DOSE_COST = 13.0, 5.0
# Share of a germline sample's longest events that only some of its cells have, and the markers at
# which it is half of that.
MOSAIC, MOSAIC_MARKERS = 0.3, 1000
# An event in at least this share of the cells is not told from one in all of them.
GERMLINE_FRACTION = 0.85
# Least share of a genome that lies in long runs of homozygosity.
LEAST_AUTOZYGOSITY = 0.003
# The cost of a dose of Y, over DOSE_COST: for whole copies, and for any other.
WHOLE_DOSE, PART_DOSE = 0.8, 1.4

# Tumors

# Share of a tumor's events that only some of its cells have.
SUBCLONAL = 0.1
# Share of a tumor's shortest stretches that are inherited, and the markers at which it is halved.
INHERITED, INHERITED_MARKERS = 0.2, 50
# A homozygous stretch of less than this share of the genome is as often inherited.
INHERITED_RUNS = 0.03
# Cost of a doubled genome.
DOUBLING_COST = 4.0
# Probes that read some of the other allele, as Affymetrix's do, show only a share of an imbalance.
# These are the shares that are tried, with their costs.
COMPRESSIONS = {1.0: 0.0, 0.8: 2.0, 0.65: 2.0}
# The cost of an event whose span another sample has given.
CONFIRMATION_COST = 2.0
# The cost of no copies, or of no state, over this share of the genome or more.
EMPTY_COST, EMPTY_SHARE = 8.0, 0.1
# Share of its events that are in only some cells, before its purity is known.
IMPURE = 0.8

# Variants

# Share of variants that are losses, and of gains whose haplotype has three copies.
LOSSES, TRIPLICATIONS = 0.7, 0.05
# Cost of a second kind of haplotype at one variant.
MIXED_COST = 3.0
# Haplotypes' worth of belief that one copy is the usual allele.
USUAL_HAPLOTYPES = 2.0
# The haplotypes that have any copy seldom have more than this many extra ones on average, and each
# one beyond has this cost. Otherwise 0, 1 and 2 copies could pass for 0, 2 and 4.
USUAL_GAINS, GAINS_COST = 0.5, 40.0
# Copies' worth of other DNA, such as a paralog, that all of a variant's probes may read besides,
# and the cost of that. The first is tried first.
PARALOG_COPIES, PARALOG_COST = (1.0, 2.0, 0.3), 4.0
# Probes that read other DNA have its BAF. That explains at most this much log-likelihood, since a
# long stretch of SNPs has no paralog.
OVERRULED_BAF = 12.0
# Clusters that lie closer than this share of the batch's levels are one cloud.
LEAST_AMPLITUDE = 0.6
# At a common variant, an array's zero lies about this share of the way from two copies to the
# population's mean, give or take as much.
CENTERING = 0.8
# Share of the baselines' variance that the markers of a span have in common.
SHARED_BASELINE = 0.1
# A span's levels may scatter beyond each array's own noise, by about this SD over the root of
# its markers. In a large batch no such cloud costs more than this: repeats can read anything.
CLOUD_SD, CLOUD_COST = 0.05, 6.0
# People's worth of belief that a span's SNPs are no more linked than the array's others.
LINKAGE_PEOPLE = 10.0
# Share of spans with two copies whose BAF alone looks like a gain, as at paralogs.
BAF_ARTIFACT = 1e-5
# The chance of a length of m markers falls as (m + LENGTH_OFFSET)^-2.
LENGTH_OFFSET = 5.0
# Cost for one carrier to have other ends than the rest.
OTHER_ENDS_COST = 8.0
# A balanced gain in all cells needs the variant on both haplotypes, so it is this much rarer,
# unless the variant may be common.
BALANCED_GAINS = 0.1

# Frequencies

# Variants that only one of 100 people has, per marker and person, and the markers × people that
# this belief is worth. The cohort's own count soon outweighs it.
PRIVATE_RATE, PRIVATE_RATE_VALUES = 2e-5, 2e5
# Share of such events per unit of log evidence, near the threshold.
EVIDENCE_DENSITY = 0.025
# The number of variants of frequency f falls as f^-SPECTRUM. Neutral variants have 1. The
# belief that private variants are no more than this implies is worth so many variants.
SPECTRUM, SPECTRUM_VARIANTS = 1.5, 3.0
# At most this share of the events that nobody else has are new mutations.
NEW_SHARE = 0.2
# A catalog's entry shows on an array with this chance, and its frequency counts as this many
# haplotypes, since it comes from other people.
CATALOG_CHANCE, CATALOG_HAPLOTYPES = 0.8, 20.0
# Real events are this much denser near the threshold than well above it, being shorter.
SHORTER = 1.5
# Carriers' worth of belief that a variant is of the cohort's usual kinds.
SHARES_WEIGHT = 0.3
# The chance that a loss also has a gain allele that nobody shows, or the reverse.
UNSEEN_KIND = 0.01
# An entry with no frequency counts as one carrier among this many haplotypes.
UNSTATED_FREQUENCY = 0.05

# Families

# Crossovers per base and meiosis.
RECOMBINATION = 1e-8
# Chance that a SNP's genotype is misread.
MISREAD = 0.01
# Least chance that a child has the other haplotype than the SNPs show.
OTHER_HAPLOTYPE = 0.005
# The cost of a stretch of disomy.
DISOMY_COST = 30.0
# The copies of a duplication carry different alleles at this share of its SNPs.
UNLIKE_COPIES = 0.1
