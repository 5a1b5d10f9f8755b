# Compares two reports of `adhash replay`, with adaptivity off and on. It relies on their JSON having one field a line.
FNR == 1 { run++ }
{ gsub(/[",:]/, ""); sum[run, $1] += $2 }
$1 == "mode" { sum[run, $2]++ }

function row(label, format, field, other, scale) {
    printf "%-34s " format " " format "\n", label,
        (sum[1, field] + sum[1, other]) / scale, (sum[2, field] + sum[2, other]) / scale
}

END {
    printf "\n%-34s %12s %12s\n", "adaptivity", "off", "on"
    row("rows", "%12d", "rows", "", 1)
    row("queries in parallel mode", "%12d", "parallel", "", 1)
    row("queries in distributed mode", "%12d", "distributed", "", 1)
    row("seconds, with adapting", "%12.3f", "seconds", "adapt_seconds", 1)
    row("MB for joins, with adapting", "%12.3f", "join_bytes", "adapt_bytes", 1e6)
    row("MB for terms' text", "%12.3f", "text_bytes", "", 1e6)
    print ""
}
