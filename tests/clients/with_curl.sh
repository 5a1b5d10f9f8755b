#!/usr/bin/env bash
# curl against a server that holds the academic example. Arguments: its URL and its token.
set -euo pipefail

url=$1
bearer="Authorization: Bearer $2"
advisor='SELECT ?p { <http://example.org/Fred> <http://example.org/advisor> ?p }'

# Arguments: the text that the output must contain, then curl's arguments.
expect() {
    local output
    output=$(curl --silent --show-error --write-out ' status %{http_code}' "${@:2}")
    [[ $output == *"$1"* ]] || { echo "curl ${*:2}: no '$1' in: ${output:0:1000}" >&2 && exit 1; }
}

expect '"value":"http://example.org/Bill"' "$url/sparql" --data-urlencode "query=$advisor"
expect '<http://example.org/Bill>' "$url/sparql" -G --data-urlencode "query=$advisor" -d format=tsv
expect '<uri>http://example.org/Bill' "$url/sparql" -d "$advisor" \
    -H 'Content-Type: application/sparql-query' -H 'Accept: application/sparql-results+xml'
expect ']}}' "$url/sparql" --compressed -d 'query=SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }'
expect 'line 1, column' "$url/sparql" -d 'query=ASK {'

# For a body over a mebibyte, curl first sends `Expect: 100-continue`.
seq -f '<a:s> <a:p> "%.0f, and enough text to make the line long" .' 30000 >large.nt
echo '<a:s> <a:p> 0 .' >small.ttl
expect 'status 401' "$url/store?graph=a:g" -T large.nt -H 'Content-Type: application/n-triples'
expect 'status 201' "$url/store?graph=a:g" -T large.nt -H 'Content-Type: application/n-triples' -H "$bearer"
expect 'status 204' "$url/store?graph=a:g" -F file=@small.ttl -H "$bearer"
expect 30001 "$url/sparql" -d 'query=SELECT (COUNT(*) AS ?n) { ?s ?p ?o }' -d default-graph-uri=a:g
expect 'status 204' "$url/store?graph=a:g" -X DELETE -H "$bearer"
expect 'status 404' "$url/store?graph=a:g" --head
expect 'status 204' "$url/sparql" -H "$bearer" \
    --data-urlencode "update=INSERT DATA { <http://example.org/Zoe> <http://example.org/name> 'Zoë \"Z\" 1+1&2'@fr }"
