#!/bin/sh
# Take part from any language: pick a service, rate it, read the rating back, and retract it.
# It needs curl and jq, and a gateway with a token (see docs/http.md):
#
#   GATEWAY=http://127.0.0.1:8400 TOKEN=... sh examples/curl.sh
set -eu
: "${GATEWAY:?give the URL of a gateway}" "${TOKEN:?give one of its tokens}"

call() {
    path=$1
    shift
    # The token goes through stdin, because every user of a machine can see a command's arguments.
    printf 'Authorization: Bearer %s\n' "$TOKEN" |
        curl --silent --show-error --fail --header @- "$GATEWAY/v1/communities/mirrors/$path" "$@"
}

# Nobody needs to have rated these yet.
picked=$(call pick --get --data-urlencode among=north --data-urlencode among=south)
service=$(printf %s "$picked" | jq --raw-output .service)
echo "picked $service"

# Use the service here, and then say how it went.
rating=$(jq --null-input --arg service "$service" \
    '{service: $service, scores: {success: 1}, comment: "Quick and complete", ref: "job-17"}')
receipt=$(call feedback --data "$rating")

# With the receipt's token, the answer of any gateway counts that rating, or is an error.
ranking=$(call services --get --data "after=$(printf %s "$receipt" | jq --raw-output .token)")
printf %s "$ranking" | jq --raw-output '.services[] | "\(.name) has feedback: \(.feedback)"'

id=$(printf %s "$receipt" | jq --raw-output .id)
call "feedback/$id" --request DELETE --output /dev/null
echo "retracted $id"
