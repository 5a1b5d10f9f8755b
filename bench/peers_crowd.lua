-- For wrk: sends the paths of a file in turn. With no response() here, wrk reads each answer without keeping it.
local requests, last = {}, 0

function init(arguments)
    for path in io.lines(arguments[1]) do
        requests[#requests + 1] = wrk.format("GET", path)
    end
end

function request()
    last = last % #requests + 1
    return requests[last]
end

function done(summary)
    local e = summary.errors
    local errors = e.connect + e.read + e.write + e.status + e.timeout
    print(string.format("summary %d %d %d", summary.requests, summary.duration, errors))
end
