# Compares two reports of `adhash replay`, with adaptivity off and on. It relies on their JSON having one field a line.
FNR == 1 { run++ }
{ gsub(/[",:]/, ""); sum[run, $1] += $2 }
$1 == "mode" { sum[run, $2]++ }

# The sum of the space-separated `fields` over all entries of one report.
function total(report, fields,    names, at, all) {
    for (at = split(fields, names, " "); at > 0; at--) all += sum[report, names[at]]
    return all
}

function row(label, format, fields, scale) {
    printf "%-34s " format " " format "\n", label, total(1, fields) / scale, total(2, fields) / scale
}

END {
    between = "join_bytes text_bytes exchange_bytes adapt_bytes"
    printf "\n%-34s %12s %12s\n", "adaptivity", "off", "on"
    row("rows", "%12d", "rows", 1)
    row("queries in parallel mode", "%12d", "parallel", 1)
    row("queries in distributed mode", "%12d", "distributed", 1)
    row("seconds, with adapting", "%12.3f", "seconds adapt_seconds", 1)
    row("MB between workers", "%12.3f", between, 1e6)
    row("  for joins", "%12.3f", "join_bytes exchange_bytes", 1e6)
    row("  for terms' text", "%12.3f", "text_bytes", 1e6)
    row("  for adapting", "%12.3f", "adapt_bytes", 1e6)
    row("MB of plans from rank 0", "%12.3f", "request_bytes", 1e6)
    row("MB of answers to rank 0", "%12.3f", "result_bytes", 1e6)
    row("MB in all", "%12.3f", between " request_bytes result_bytes", 1e6)
    print ""
}
