# Any setting of docs/settings.md can go here. ${NAME} is an environment variable.
host: 0.0.0.0
port: 8080
data: /var/lib/seekcache
access-log: /var/log/seekcache/access.log
cache-size: 200GB
admin-token: ${ADMIN_TOKEN}
cors: [https://www.example.org]

origins:
  # At /media/lectures/…
  lectures:
    origin: https://video.example.org/lectures
    origin-header:
      Authorization: Bearer ${LECTURES_KEY}
  # At /media/sport/…
  sport:
    origin: s3://sport-archive/matches
    s3-region: eu-west-1
