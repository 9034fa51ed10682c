site_name: Peerwatt
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from another host.
hooks:
  - scripts/site_hooks.py
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - From meter exports to bills: community.md
      - A live pilot: pilot.md
      - A household's portal: portal.md
      - Python: python.md
      - An unbalanced feeder: phases.md
  - Reference:
      - Commands: commands.md
      - Cases: cases.md
      - Networks: networks.md
      - Meter exports: meters.md
      - Bills: bills.md
      - Batteries: batteries.md
      - The explorer: explorer.md
      - Parties: parties.md
      - Ledger: ledger.md
      - Contracts: contracts.md
      - Scheduled windows: scheduled.md
  - Methods:
      - Clearing: clearing.md
      - Private clearing: private.md
      - Approval: approval.md
      - Tariffs: tariffs.md
      - Trust: trust.md
      - The paper: paper.md
      - Performance: performance.md
      - Architecture: architecture.md
