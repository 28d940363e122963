"""The one model of LRR and BAF that every step shares. docs/method.md has its equations."""
