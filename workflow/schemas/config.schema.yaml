$schema: https://json-schema.org/draft/2020-12/schema
title: gflflow config
description: Defaults and meanings are in config/config.yaml.

$defs:
  file: {type: [string, "null"], format: file}
  text: {type: [string, "null"], minLength: 1}
  share: {type: number, minimum: 0, maximum: 1}
  size: {type: number, minimum: 0}
  optional_share: {type: [number, "null"], minimum: 0, maximum: 1}
  optional_size: {type: [number, "null"], minimum: 0}
  count: {type: integer, minimum: 1}
  names: {type: array, items: {type: string, minLength: 1}}

type: object
additionalProperties: false
properties:
  inputs:
    type: array
    items: {type: string, minLength: 1, format: glob}
  out: {type: string, minLength: 1, format: directory}
  pedigree: {$ref: "#/$defs/file"}
  samples: {$ref: "#/$defs/file"}
  markers:
    type: [string, array, "null"]
    format: file
    items: {type: string, minLength: 1}
  catalog: {$ref: "#/$defs/file"}
  reference: {type: [string, "null"], minLength: 1, format: directory}
  build: {$ref: "#/$defs/text"}
  design: {enum: [auto, individual, pedigree, replicates, tumor]}
  method: {enum: [refined, paper]}

  ingest:
    type: object
    additionalProperties: false
    properties:
      columns:
        type: object
        additionalProperties: false
        properties:
          marker: {type: string}
          sample: {type: string}
          chrom: {type: string}
          position: {type: string}
          lrr: {type: string}
          baf: {type: string}
          x: {type: string}
          y: {type: string}
      clusters: {enum: [keep, learn]}

  normalize:
    type: object
    additionalProperties: false
    properties:
      waves: {type: boolean}
      gc_model: {$ref: "#/$defs/file"}
      fasta: {$ref: "#/$defs/file"}
      baselines: {type: boolean}
      pfb: {$ref: "#/$defs/file"}

  qc:
    type: object
    additionalProperties: false
    properties:
      max_lrr_sd: {$ref: "#/$defs/size"}
      max_baf_drift: {$ref: "#/$defs/share"}
      max_waviness: {$ref: "#/$defs/size"}
      max_missingness: {$ref: "#/$defs/share"}
      max_contamination: {$ref: "#/$defs/share"}
      max_parent_error_rate: {$ref: "#/$defs/share"}

  segment:
    type: object
    additionalProperties: false
    properties:
      c1: {$ref: "#/$defs/optional_size"}
      c2: {$ref: "#/$defs/optional_size"}
      c3: {$ref: "#/$defs/optional_size"}
      p: {$ref: "#/$defs/optional_share"}
      rho: {$ref: "#/$defs/optional_share"}
      prune: {enum: [auto, ruler, mbic, merge]}
      ruler:
        type: object
        additionalProperties: false
        properties:
          a: {$ref: "#/$defs/size"}
          b: {$ref: "#/$defs/size"}
          c: {$ref: "#/$defs/share"}
      max_group_size: {type: integer, minimum: 1}
      catalog_jump_weight: {type: number, exclusiveMinimum: 0, maximum: 1}

  calling:
    type: object
    additionalProperties: false
    properties:
      min_markers: {$ref: "#/$defs/count"}
      min_quality: {$ref: "#/$defs/size"}
      genotype_confidence: {$ref: "#/$defs/share"}
      de_novo_rate: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
      max_gap: {$ref: "#/$defs/count"}
      catalog_regions: {type: boolean}
      min_mosaic_length: {$ref: "#/$defs/count"}
      r1: {$ref: "#/$defs/size"}
      r2_loss: {$ref: "#/$defs/size"}
      r2_gain: {$ref: "#/$defs/size"}
      baf_form: {enum: [auto, frequencies, maximum]}

  overlap:
    type: object
    additionalProperties: false
    properties:
      catalog_build: {$ref: "#/$defs/text"}
      chain: {$ref: "#/$defs/file"}
      min_frequency: {$ref: "#/$defs/share"}
      min_catalog_frequency: {$ref: "#/$defs/share"}

  annotate:
    type: object
    additionalProperties: false
    properties:
      genes: {$ref: "#/$defs/file"}
      unreliable: {$ref: "#/$defs/file"}
      recurrent: {$ref: "#/$defs/file"}

  association:
    type: object
    additionalProperties: false
    properties:
      phenotypes: {$ref: "#/$defs/file"}
      traits: {$ref: "#/$defs/names"}
      covariates: {$ref: "#/$defs/names"}
      min_carriers: {$ref: "#/$defs/count"}
      max_frequency: {$ref: "#/$defs/share"}
      min_shared_markers: {$ref: "#/$defs/count"}

  exports:
    type: object
    additionalProperties: false
    properties:
      passed_only: {type: boolean}

  cluster:
    type: object
    additionalProperties: false
    properties:
      kind: {enum: [local, scheduler, slurm, pbs, sge, lsf]}
      workers: {enum: [auto, threads, processes]}
      address: {$ref: "#/$defs/text"}
      dashboard:
        type: [string, "null"]
        pattern: '^[A-Za-z0-9.-]+:([0-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2})$'
        examples: ["127.0.0.1:8787"]
      retries: {type: integer, minimum: 0}
      jobs:
        type: object
        additionalProperties: false
        properties:
          max: {$ref: "#/$defs/count"}
          cores: {$ref: "#/$defs/count"}
          memory: {type: string, pattern: '^[0-9]+(\.[0-9]+)? ?[MGTmgt](i?[Bb])?$', examples: [8GB]}
          walltime: {type: string, pattern: '^([0-9]+-)?[0-9]+(:[0-9]{2}){1,2}$', examples: ["04:00:00"]}
          queue: {$ref: "#/$defs/text"}
          account: {$ref: "#/$defs/text"}
          interface: {$ref: "#/$defs/text"}
          options: {type: object}
