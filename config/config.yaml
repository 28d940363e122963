# Every setting of gflflow, at its default. A config needs only the keys that it changes.
# A relative path starts at the working directory or, if nothing is there, beside this file.

# Signal files, folders or globs, or the cohort.zarr of one or more earlier runs.
# With none, the files that the sample sheet names.
inputs: []
# The run directory.
out: results
# PLINK .fam or .ped, or a table with named columns.
pedigree: null
# Sample sheet: file, sample, sex, subject, batch, platform, role, exclude.
samples: null
# Marker map, or a list of maps, for exports without positions.
markers: null
# Known CNVs: HapMap 3's table, or a BED or TSV of regions.
catalog: null
# An earlier run on the same array, whose marker model and common variants are used.
reference: null
# Genome build of the markers, such as hg18, GRCh37 or UMD3.1.
build: null

# Which arrays are segmented jointly: auto, individual, pedigree, replicates or tumor.
design: auto
# How segments become calls: refined, or paper for the published rule.
method: refined

ingest:
  # Names of columns that are not recognized, such as {lrr: "My ratio"}. The keys are marker,
  # sample, chrom, position, lrr, baf, x and y; an empty name, "", ignores that column.
  columns: {}
  # When arrays of intensities join or leave a run: keep its clusters, or learn them again.
  clusters: keep

normalize:
  waves: true                   # correct genomic waves, by smoothing and with either file below
  gc_model: null                # GC content by marker, to correct waves by regression
  fasta: null                   # reference genome, to compute that content instead
  baselines: true               # learn each marker's clusters and noise, and shared patterns
  pfb: null                     # B allele frequencies by marker; null learns them

# A sample above any of the first five limits is flagged in qc.tsv.
qc:
  max_lrr_sd: 0.35
  max_baf_drift: 0.01
  max_waviness: 0.15
  max_missingness: 0.1
  max_contamination: 0.1        # share of the DNA that is someone else's
  max_parent_error_rate: 0.03   # above this share of SNP errors, a parent link fails

segment:
  # The paper's penalty rule. Null takes the value that suits the design and method.
  c1: null                      # lasso: pulls segment means to zero
  c2: null                      # fused lasso: jumps in one sequence
  c3: null                      # group fused lasso: jumps shared by a group
  p: null                       # expected share of a group that carries an event
  rho: null                     # weight of the fused against the group penalty
  prune: auto                   # how small jumps are dropped: ruler, mbic or merge
  ruler:                        # cutoff = c times the largest jump, kept within a to b sigma
    a: 1
    b: 5
    c: 0.2
  max_group_size: 64            # larger families are segmented in parts, and genotyped whole
  catalog_jump_weight: 1        # below 1, jumps at the ends of catalog entries cost less

calling:
  min_markers: 3                # of a call; in a germline one, at distinct positions
  min_quality: 3                # Phred scale: 3 is an even chance of a false call, 20 is 1 in 100
  genotype_confidence: 0.8      # a less probable genotype is a no-call
  de_novo_rate: 0.0001          # prior chance per known variant and transmitted haplotype
  max_gap: 1000000              # bases; a call needs evidence on both sides of a wider gap
  catalog_regions: false        # use the catalog's spans and frequencies as priors
  min_mosaic_length: 2000000    # bases; a tenth of it will do where LRR has moved too
  # For `method: paper`.
  r1: 10                        # least likelihood ratio
  r2_loss: 1.5                  # least mean LRR of a loss, in sigma
  r2_gain: 1                    # least mean LRR of a gain, in sigma
  baf_form: auto                # BAF likelihood: auto, frequencies or maximum

overlap:
  catalog_build: null           # genome build of the catalog
  chain: null                   # UCSC chain file from the catalog's build to the markers'
  min_frequency: 0.1            # regions at least this common are compared
  min_catalog_frequency: 0.05   # with catalog entries at least this common

annotate:
  genes: null                   # GFF, GTF or BED
  unreliable: null              # BED of regions where calls are flagged
  recurrent: null               # BED or TSV of recurrent CNVs, in place of the built-in list

association:
  phenotypes: null              # table of traits and covariates, with a column of IDs
  traits: []                    # its columns to test; a pedigree's affection status always is
  covariates: []                # its columns to adjust for, or sex, batch, platform and noise
  min_carriers: 5               # a region or gene with fewer is not tested
  max_frequency: 0.01           # a CNV is rare unless its carriers are surely more common
  min_shared_markers: 10        # what every type of array needs in a CNV to be said to see it

exports:
  passed_only: false            # leave out the samples that failed QC

# Where tasks run. Nothing here changes a result.
cluster:
  kind: local                   # local, scheduler, slurm, pbs, sge or lsf
  workers: auto                 # for `local`: threads, processes, or auto to choose by size
  address: null                 # for `scheduler`, such as tls://head:8786
  dashboard: 127.0.0.1:8787     # null serves none
  retries: 2                    # further tries of a task that fails
  jobs:                         # for slurm, pbs, sge and lsf
    max: 10                     # jobs at a time
    cores: 4                    # of each job
    memory: 8GB                 # of each job
    walltime: "04:00:00"        # [days-]hours:minutes:seconds, for every scheduler
    queue: null
    account: null
    interface: null             # network interface between nodes, such as ib0
    options: {}                 # further arguments of the dask-jobqueue cluster
