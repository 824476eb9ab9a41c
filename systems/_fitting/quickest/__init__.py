"""The least time through gates under a bound on the acceleration.

It reads from the top down:
`path`, `search`, `starts`, `geodesics`, `losses`, `descent`, `runs`, `segments`, `course`.
"""
