# The process behind `--engine julia`: a message per line in, and a marked line per answer out.
# Unmarked output, such as a solver's, is only a log.

# A solver in C cannot notice that its caller has died, so ask Linux to (PR_SET_PDEATHSIG, SIGKILL).
Sys.islinux() && ccall(:prctl, Cint, (Cint, Culong), 1, 9)

# As the last environment, this folder gives the module, and the active one gives its dependencies.
push!(LOAD_PATH, @__DIR__)
# Outside the REPL, Julia precompiles in silence.
if isdefined(Base, :isprecompiled) && !Base.isprecompiled(Base.identify_package("ReachAvoid"))
    println("Precompiling ReachAvoid")
    flush(stdout)
end
import ReachAvoid

function answer(text)
    print(stdout, "\n@reachavoid ", text, "\n")
    flush(stdout)
end

answer("{}")
for message in eachline(stdin)
    answer(ReachAvoid.respond(message))
end
