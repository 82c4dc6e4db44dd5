const SOLVERS = ("csdp", "hypatia")

function new_model(solver::AbstractString)
    model = SOSModel(one_of("solver", solver, SOLVERS) == "csdp" ? CSDP.Optimizer : hypatia)
    set_silent(model)
    return model
end

# Hypatia's defaults factorise one dense matrix over all Gram entries. The sparse solver keeps the
# conditions apart, and needs the dense preprocessing turned off.
function hypatia()
    return Hypatia.Optimizer(
        syssolver = Hypatia.Solvers.SymIndefSparseSystemSolver{Float64}(),
        preprocess = false,
        reduce = false,
        init_use_indirect = true,
    )
end

function limit_time!(model, solver, seconds)
    if seconds !== nothing && solver == "hypatia"
        set_time_limit_sec(model, max(Float64(seconds), 0.0))
    end
end

function status_word(model)
    status = termination_status(model)
    status == MOI.OPTIMAL && return "optimal"
    status == MOI.TIME_LIMIT && return "time-limit"
    status in (MOI.INFEASIBLE, MOI.ALMOST_INFEASIBLE) && return "infeasible"
    status in (MOI.DUAL_INFEASIBLE, MOI.ALMOST_DUAL_INFEASIBLE) && return "unbounded"
    return "inaccurate"
end
