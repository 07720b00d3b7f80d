name: Site

on:
  push:
    branches: [main]

permissions:
  contents: read
  id-token: write
  pages: write

concurrency: site

jobs:
  deploy:
    runs-on: ubuntu-latest
    environment: github-pages
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: make docs
      - uses: actions/upload-pages-artifact@v3
        with:
          path: build/docs
      - uses: actions/deploy-pages@v4
